"""Given powers over the fading law: outage and ergodic rates."""
