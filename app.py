"""Diffusion Planner's web app. Start it with `diffusion-planner` or `streamlit run app.py`."""

from scheduler.web.navigation import run_app

run_app()
