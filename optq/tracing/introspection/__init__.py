"""All code that reads frames, bytecode or closures, or that patches modules.

Python can always do something that such code does not see. So what it finds serves as a hint, for speed or for a
warning, and whoever uses it must still be right when it has missed something.
"""
