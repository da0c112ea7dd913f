"""Recording a run, summing it up, and storing and loading it."""
