"""Rechecks and converses. They use no rows and no engine."""
