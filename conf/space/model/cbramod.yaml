head: {freeze: {choice: [false, true]}}
