# One model per subject, trained only on what came before each test part. The last part before it validates.
name: chronological
folds: null # Parts of a subject's time: by default each seizure, or else 5.
validation: 0.15 # 0 for none.
