"""Running a solver apart from everything else, within limits, and measuring it with all its processes.

    owner             a worker, or the user's own process
    └─ spawner        forks on request; it has loaded what our own code needs, and nothing of a user's
       └─ warden      adopts every orphan below it, and kills them all when the owner says so or dies
          └─ root     a command for one run, or a Python solver's own process for all its runs
             └─ ...   whatever that starts

The root and its descendants are a *family*.
"""
