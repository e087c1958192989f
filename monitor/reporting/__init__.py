"""What the pages, the API and the commands say about the stored state, so that they agree.

`overview` covers the installation as a whole. `target_details` and `waiting` describe one target,
and `records` gives targets and items as JSON. `wording` formats figures and times, and
`user_input` reads the names and times that a user gives.
"""
