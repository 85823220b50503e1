path: null # A file, folder, glob or table of recordings. With none, the data are simulated.
dataset: null # Public data by name: erpbci, chbmit or moabb:NAME. With it, path names a local copy.
mirror: null # Where to download PhysioNet's sets from, if not from PhysioNet.
subjects: null # By default, all.
store: null # The folder of the store and of downloads. By default $EEGDL_CACHE, or ~/.cache/eegdl.
sfreq: null # The rate of the windows. By default, the lowest among the recordings.
read: {} # Options of the reader, such as +data.read.sfreq=250.
sources: {} # Several data sets in one run, each with its own path, events, read and so on: +data.sources.NAME.path=.
credit: null # Whose the data are, and under which licence. It goes on the card of every model that learns from them.
channels: null # By default, the EEG channels that every recording has. Or a list, bipolar, average, or any: each its own.
bad_channels: drop # Or interpolate: estimate a recording's bad and missing channels from its others.
events: null # Marker to class, such as {1:nontarget,2:target}.
label: null # A column of the table of recordings that gives each recording one class, or "folder".
classes: null # The order of the classes. By default, three or more have that of events, and others that of the alphabet.
positive: null # The positive class, which comes last. Of two, by default target, or else the last in the alphabet.
margin: 0.5 # Seconds on each side of a window, in which filters settle.
reject: null # Do not train on windows that span more than this many µV.
reject_test: false # Also take artefacts out of the test sets.
shuffle_labels: false # A control: every score should fall to chance.
