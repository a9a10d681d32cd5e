// Package ot makes random oblivious transfers between two semi-honest parties.
//
// In each transfer the Sender gets two random messages, and the Receiver gets
// a random choice bit and the message that it selects. The Sender learns
// nothing about the bit, nor the Receiver about the other message.
//
//	Receiver                                    Sender (secret Δ)
//	         ◄──── 128 base OTs [CO15] ────►                        once
//	         ───── 32 punctured trees ─────►                        once
//	Next     ───── correction ─────────────►    Next                SoftSpoken: per Batch
//	Next     ◄──── sums of 475 trees ───────    Next                Ferret: per 458 batches
//	choice u, block t                           block q = t ⊕ u·Δ
//	H(t)                                        H(q), H(q ⊕ Δ)
//
// One [Source] is SoftSpokenOT [Roy22] in its semi-honest form, over the
// repetition code with k = 4: 31 bits on the wire per transfer. The other starts
// from it, and is semi-honest Ferret [YWLZW20] with the trees of [GYWZ+23]: 0.21
// bits per transfer.
//
// H is the correlation-robust hash π(x) ⊕ x of [GKWY20], where π is AES-128 under a
// public key. It gives about 115 bits of security, not 128. One key serves a
// Batch of 2^13 transfers that share Δ, so one evaluation of π tests 2^13 guesses
// at Δ: this is the multi-instance loss of [GKWWY20]. The key changes with every
// batch, and is salted for each stream, so the loss does not grow with the number
// of batches or of links. Ferret fixes one bit of Δ, which leaves about 114.
//
// No branch or address depends on a secret. The portable kernels use
// crypto/aes, which is constant-time only on processors with AES instructions.
//
//   - [CO15] Chou and Orlandi, The Simplest Protocol for Oblivious Transfer, ePrint 2015/267.
//   - [Roy22] Roy, SoftSpokenOT, ePrint 2022/192.
//   - [YWLZW20] Yang, Weng, Lan, Zhang and Wang, Ferret: Fast Extension for
//     coRRElated oT with small communication, ePrint 2020/924.
//   - [GYWZ+23] Guo, Yang, Wang, Zhang, Xie, Zhang and Liu, Half-Tree: Halving the
//     Cost of Tree Expansion in COT and DPF, ePrint 2022/1431.
//   - [GKWY20] Guo, Katz, Wang and Yu, Efficient and Secure Multiparty
//     Computation from Fixed-Key Block Ciphers, ePrint 2019/074.
//   - [GKWWY20] Guo, Katz, Wang, Weng and Yu, Better Concrete Security for
//     Half-Gates Garbling (in the Multi-Instance Setting), ePrint 2019/1168.
package ot
