from command import *  # noqa: F403
