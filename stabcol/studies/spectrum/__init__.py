"""What all studies begin with: the steady flow and its rightmost eigenvalues."""
