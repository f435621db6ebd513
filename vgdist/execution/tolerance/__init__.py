"""A study to a tolerance: choose n and the depth on pilots, then run new randomizations.

goal        what was asked for
sizes       n, the levels and the replicates, and a study at other ones
start       reading a study that leaves them out
needs       what each headline and rate of one run would need, at each depth
measuring   reading those needs off a run's report
work        the counted work of any sizes
policy      the cheapest sizes that meet every need, and the next pilot
search      the pilots, the final run and its top-ups
record      what the store keeps of all that
running     the search, joined to a store and to workers
"""
