"""The life of a run or sweep: claim a directory, drive, pause, resume, undo."""
