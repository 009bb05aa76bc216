"""The ocean-age model fitted to real Pacific catches."""
