"""The default fitted on a history, to mend other stretches of the same series and the rows that follow."""
