"""The method of He, Li, Huang and Zhang (arXiv:2303.17241): two small networks.

The controller maps a reading to the probabilities of the messages, and is trained to minimise the
Bayes risk. The fusion network maps the mean message to an estimate. Read controller.py and
fusion.py first. full_batch.py and minibatch.py are the two recipes that train them.
"""
