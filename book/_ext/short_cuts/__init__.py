"""Extensions that spare the build from doing the same work again. None changes what it writes."""
