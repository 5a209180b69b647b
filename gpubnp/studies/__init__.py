"""In: scenarios and models, from Python or a study file.
Out: every scenario fitted with every model many times over, scored and stored."""
