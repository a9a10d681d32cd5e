// Package pir reads items from an array that both servers hold, and shows neither
// of them which.
//
//	proxy                       S1                          S2
//	Ask   ── Query, seed 1 ───►    ── Query, seed 2 ──────►           seed 2 is sealed
//	                            Pass                        Pass      over every item
//	Open  ◄─ sum 1 ⊕ sum 2 ⊕ pad ─ ◄─ sum 2 ⊕ pad ─────────           the pad is from seed 2
//
// A [Query] has a number of slots. For each, a server's seed and the query's
// corrections make a key of a distributed point function [BGI16], which expands to a
// pseudorandom bit for each item. The two servers' bits differ only at the wanted item,
// or nowhere if the slot is padding. Each XORs the items that its bits select, so
// the two sums differ by just that item.
//
// A few slots each range over all items, and eight of them share one XOR of an item.
// Many slots are the buckets of a cuckoo batch code [ACLS18], in which an item is
// XORed three times however many are wanted.
//
// Items are opaque, and their sizes public. An answer has one width: shorter items
// are padded with zeros, and longer ones take no part. A later query can ask for
// those alone.
//
// The tree's generator is π(x) ⊕ x [GKWY20], where π is AES-128 under public keys
// that are fresh for each query. The portable kernel uses crypto/aes, which is
// constant-time only on processors with AES instructions. No branch of a server's
// depends on its bits, but with few slots its addresses do. They are independent
// of what is wanted, so only the other server could profit from watching them.
//
//   - [BGI16] Boyle, Gilboa and Ishai, Function Secret Sharing: Improvements and
//     Extensions, CCS 2016, ePrint 2018/707.
//   - [ACLS18] Angel, Chen, Laine and Setty, PIR with Compressed Queries and
//     Amortized Query Processing, IEEE S&P 2018.
//   - [GKWY20] Guo, Katz, Wang and Yu, Efficient and Secure Multiparty
//     Computation from Fixed-Key Block Ciphers, ePrint 2019/074.
package pir
