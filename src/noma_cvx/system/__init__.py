"""What is declared, and the one rule that turns it into constraints."""
