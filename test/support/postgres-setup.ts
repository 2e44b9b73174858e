import { cleanUp } from './cleanup.ts';
import { startPostgres } from './postgres.ts';

export default async function setup(project) {
  project.provide('postgres', await startPostgres());
  return cleanUp;
}
