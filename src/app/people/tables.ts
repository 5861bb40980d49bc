export const PEOPLE_SCHEMA = "";
export const PEOPLE_TABLES: string[] = [];
