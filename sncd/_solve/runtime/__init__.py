"""What solvers run in: threads, interrupts, workspaces and bookmarks."""
