"""One search at the target, for every estimator: what could its samples lack, and which proposals draw that?"""
