"""Path loss, fading, and the gains that a system implies."""
