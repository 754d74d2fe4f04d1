"""The method of Chen et al. (2026). docs/method.md lists where its text leaves a choice, and ours."""
