CREATE TABLE `decisions` (
	`key` integer PRIMARY KEY NOT NULL,
	`id` text NOT NULL,
	`type` text NOT NULL,
	`at` integer NOT NULL,
	`outcome` text NOT NULL,
	`subject_id` text,
	`actor_id` text,
	`email` text,
	`address` text,
	`request_id` text,
	`ip_address` text,
	`duration_ms` integer NOT NULL,
	`steps` text NOT NULL
);
--> statement-breakpoint
CREATE INDEX `decisions_subject` ON `decisions` (`subject_id`) WHERE subject_id IS NOT NULL;--> statement-breakpoint
CREATE INDEX `decisions_actor` ON `decisions` (`actor_id`) WHERE actor_id IS NOT NULL;--> statement-breakpoint
CREATE INDEX `decisions_address` ON `decisions` (`address`) WHERE address IS NOT NULL;--> statement-breakpoint
CREATE INDEX `decisions_request` ON `decisions` (`request_id`) WHERE request_id IS NOT NULL;
