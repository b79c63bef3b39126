"""The loops that spread a solve over ranks and threads, and resume it."""
