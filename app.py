"""Diffusion Planner's web app. Start it with `diffusion-planner` or `streamlit run app.py`."""

from scheduler.web.navigation import run_app

if __name__ == "__main__":  # and not in a process that imports this file to start a worker
    run_app()
