"""The floor at the time of a replan.

A fresh WIP report, added to the history, is the only source of what is happening. Without one, the old plan stands in
for it (`predicted`). Either gives the steps that have started, from which `Floor` derives everything else.
"""
