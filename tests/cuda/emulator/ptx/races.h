// What the interpreter sees of races.cpp.
#pragma once

// A cached read may miss any write of the same launch, even the lane's own.
enum class Access { kRead, kCachedRead, kWrite, kAtomic };
// `epoch` counts the barriers that the lane has passed, and `site` is the number of its instruction.
void note_access(Access access, const void* address, int size, int epoch, int site);
