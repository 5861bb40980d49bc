CREATE TABLE `departure` (
	`id` integer PRIMARY KEY NOT NULL,
	`bytes` integer NOT NULL
);
--> statement-breakpoint
ALTER TABLE `events` ADD `flags` integer DEFAULT 0 NOT NULL;