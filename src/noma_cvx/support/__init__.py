"""What any program needs: frozen values, tables for people, limits and threads."""
