"""What a measure must describe of itself, and the estimator that autodiff makes of that."""
