"""What any program needs: errors, stray output and compiled code."""
