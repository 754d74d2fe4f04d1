"""What the pages share: their frame, the session and its runs, and a folder for each stage of a planner's work."""
