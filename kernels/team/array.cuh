// One chain's slice of a batched array, and ranges of indices.
#pragma once

#ifdef GPUBNP_CHECK_BOUNDS
void report_out_of_bounds(int64 index, int64 size);
#endif

template <class T>
struct Array {
  T* data;
  int64 size;

  DEVICE T& operator[](int64 index) const {
#ifdef GPUBNP_CHECK_BOUNDS
    if (index < 0 || index >= size) report_out_of_bounds(index, size);
#endif
    return data[index];
  }

  // The elements from `offset` on.
  DEVICE Array from(int64 offset) const { return {data + offset, size - offset}; }

  // Row `index` of a matrix whose rows have `width` elements.
  DEVICE Array row(int64 index, int64 width) const {
#ifdef GPUBNP_CHECK_BOUNDS
    if (index < 0 || (index + 1) * width > size) report_out_of_bounds((index + 1) * width - 1, size);
#endif
    return {data + index * width, width};
  }
};

struct Range {
  int begin, end;
  DEVICE int size() const { return end - begin; }
};

// Yields Item{first, end} for first = start, start + step, ... below end.
template <class Item, int step>
struct Strided {
  int first, last;
  DEVICE Strided begin() const { return *this; }
  DEVICE Strided end() const { return *this; }
  DEVICE bool operator!=(const Strided&) const { return first < last; }
  DEVICE void operator++() { first += step; }
  DEVICE Item operator*() const { return Item{first, last}; }
};

struct Index {
  int first, end;
  DEVICE operator int() const { return first; }
};
