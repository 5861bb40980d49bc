// The types of liquidjs ask for Node's. They get this empty file, so that a Node API in the Worker stays a type error.
