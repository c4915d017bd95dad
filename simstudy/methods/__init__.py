"""Built-in estimators and models, a folder for each family."""
