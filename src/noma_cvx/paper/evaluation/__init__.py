"""The paper's evaluation: its set-up, its panels and its numeric claims."""
