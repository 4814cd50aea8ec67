"""BPMN 2.0 processes as Petri nets, in four stages.

1. `document` picks a process from the file.
2. `parsing` and `rewriting` make a `graph` of it, in a few kinds of node.
3. `translation` makes a `skeleton` of each scope: a net that may also test for emptiness and abort.
4. `lowering` does both of those with ordinary places, and joins the scopes into one net, which
   `bounding` keeps finite.

A log holds the completions of tasks, and all else happens unseen at any moment that BPMN allows.
Whatever is approximated allows more, never less.
"""
