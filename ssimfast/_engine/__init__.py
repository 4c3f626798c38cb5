"""A checked pair to numbers: plan the job, run its passes, and carry derivatives back."""
