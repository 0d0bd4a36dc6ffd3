"""The method of He, Li, Huang and Zhang (arXiv:2303.17241), whose equations are cited by number.

Read networks.py and then method.py, which has the losses and the schedule. literal.py trains as the
paper describes, and fast.py minimises the same losses on all the samples at once.
"""
