path: null # A file, folder, glob or table of recordings. With none, the data are simulated.
read: {} # Options of the reader, such as +data.read.sfreq=250.
channels: null # By default, the EEG channels that every recording has.
events: null # Marker to class, such as {1:nontarget,2:target}.
label: null # A column of the table of recordings that gives each recording one class.
positive: null # The positive class. By default target, or else the last in the alphabet.
margin: 0.5 # Seconds on each side of a window, in which filters settle.
reject: null # Do not train on windows that span more than this many µV.
reject_test: false # Also take artefacts out of the test sets.
shuffle_labels: false # A control: every score should fall to chance.
