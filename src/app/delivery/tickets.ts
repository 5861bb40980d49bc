export const QUEUES = { main: "DELIVERIES" } as const;
