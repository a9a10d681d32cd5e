// Package sectopk is the SecTopK scheme of Meng, Zhu and Kollios, "Top-k Query
// Processing on Encrypted Databases with Strong Security Guarantees", under the
// paper's names and with the corrections that docs/paper.md lists.
//
//	proxy                     S1 (public key)          S2 (secret key)
//	Enc   ── sorted lists ──► storage
//	Token ── tokens ────────► SecQuery ◄─────────────► SecQuery
//	      ◄─ k sealed rows ──
//
// Joins take the same steps, as [EncForJoins], [NewJoinToken] and [Session.SecJoin].
//
// Each protocol is one method of [Session], which both servers call in the same
// order with slices of the same lengths. S2's ciphertexts are placeholders. A
// step that only one server takes carries its name, so both parties'
// steps read in order on one screen. A failure is sticky, as in package mpc:
// later steps are skipped, and [Session.Err] reports it.
package sectopk
