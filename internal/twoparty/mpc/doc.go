// Package mpc computes on values shared between S1 and S2, secure against
// either one if it follows the protocol.
//
// A bit is the XOR of the parties' shares, and a number is their sum or a list of
// bits. Bits are sliced: a plane, of type [Bits], holds one bit of every row, so a
// gate works on a whole column in one flight. A row's place in a plane is its lane.
// XOR is local. Other gates are those of package circuit, for which a Party is the
// host, and take short transfers. A bit times a number or a record takes a long one,
// as in [ALSZ13].
//
// Each algorithm is written once. Both parties call the same methods in the
// same order, with arguments of the same lengths, and the number and sizes of
// the messages depend on those lengths alone, save in [Party.Sort], which opens
// a fresh random permutation. Apart from that, only the methods named Open…
// reveal a shared value. No branch or address depends on a share.
// [Party.Pass] and [Party.Alone] only lend the link to other protocols, which
// answer for what they send.
//
// Transfers are made as gates need them, or ahead of time by [Party.Fill],
// which keeps them as the stock. Which of the two, and so when their own messages
// pass, depends only on the lengths in earlier computations and on the calls of
// Fill between them.
//
// A failure of the link is sticky: later gates send nothing and return
// meaningless shares, and OpenToS1 and [Party.Err] report it.
//
//   - [ALSZ13] Asharov, Lindell, Schneider and Zohner, More Efficient Oblivious
//     Transfer and Extensions for Faster Secure Computation, ePrint 2013/552.
package mpc
