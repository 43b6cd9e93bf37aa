"""Decides what must change at a destination. Nothing in this package touches a disk.

Planning has four stages. Each takes values and returns values.

1. `comparison` pairs the source's entries with the existing entries of the same paths.
2. `changes` sorts the entries that differ into a frozen `Plan`: folders to make, files to get,
   attributes to set and entries to delete. One-way and two-way runs differ only in which entries
   the source lists, and in which existing entries they ask to delete.
3. `planner` turns a part of the plan into `operations`, each of which states what it expects to
   find. That happens a batch at a time, since free space and equal contents are learnt late.
4. `removal` checks each batch against the rule for removal. It puts backups and safety copies in
   front of the operations that destroy something, and withholds those that must wait.

The executor then applies the batch. Throughout, `index` is the number of an entry in the source's
listing, and `old` is the number of an entry in the destination's listing. An *existing* entry is
one at the destination. A *partial file* has a temporary name beside the place that it is meant for.
"""
