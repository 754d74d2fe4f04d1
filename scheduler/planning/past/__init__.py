"""The floor at the time of a replan.

A fresh WIP report is the only source of what is happening (`reported`). Without one, the old plan stands in for it
(`predicted`). Either gives a list of the steps that have run, from which `floor` derives everything else.
"""
