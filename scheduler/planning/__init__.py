"""Many solves: replanning, what-if and studies, and the threads or cluster that run them."""
