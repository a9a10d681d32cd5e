// Package e2e tests the built programs as a user meets them: separate
// processes, real PostgreSQL and real clients, with a plaintext PostgreSQL as
// the oracle. It has no code outside its tests.
package e2e
