"""How a model gains the `estimate`, `infer`, `profile` and `sweep` stages.

1. Subclass `settings.Estimation` with the model's search box, data and cheap levels.
2. Derive the model's settings from `settings.EstimableSettings`, with that as `estimation` and with
   a `parameters` section. A name such as "low.job_destruction" reaches into a subsection.
3. Write `measure(settings, engine) -> evaluation.Measured`, which solves in memory and simulates.
4. Pass the `Model` through `estimable.with_estimation`.

`hpcmodels.models.loans` is the example.
"""
