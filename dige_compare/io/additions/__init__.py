"""Step 4: identifications and a scan are added to the Experiment."""
