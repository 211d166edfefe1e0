"""From a sales file to a training job: upload it once, check the proposal, give the prices."""
