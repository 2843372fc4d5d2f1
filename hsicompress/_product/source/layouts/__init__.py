"""Where each kind of file keeps a cube's samples, and how they are put back."""
