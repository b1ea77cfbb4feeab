"""From readings, through the screen and the model, to a finished map in the survey's own unit and names."""
