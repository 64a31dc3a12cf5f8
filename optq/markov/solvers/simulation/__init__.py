"""Discrete-event simulation of any process: the planner's last route, and the judge in `verify`.

`tables` asks the model about each state that a sample path reaches, and `kernel` makes the events. `paths` runs some
independent sample paths, `estimates` turns them into confidence intervals, and `route` offers those as answers.

It shares no code with the numerical methods, but for the reading of the model and the distributions of its times.
"""
